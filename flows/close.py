"""A period's close as a flow, and its deployment on a schedule."""

import datetime
from pathlib import Path

from prefect import State, flow, get_run_logger, serve
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterId
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.schedules import Cron
from prefect.states import Scheduled
from prefect.types.entrypoint import EntrypointType

from valuation.close.period import Closed, close_period
from valuation.flows.artifacts import publish
from valuation.flows.tasks import Tasks, log_progress
from valuation.intake.settings.close_file import CloseFile, read_close
from valuation.store.database import Database, open_database
from valuation.store.views import read_view


def _run_name() -> str:
    given = flow_run.parameters
    try:
        close = read_close(Path(given["file"]))
        return f"{close.name} {given.get('date') or _due(close)}"
    except (ValueError, OSError):  # The flow itself then fails, with the reason.
        return "unreadable close"


def _due(close: CloseFile) -> datetime.date:
    return close.schedule.valuation_date(flow_run.scheduled_start_time)


@flow(name="valuation-close", flow_run_name=_run_name, persist_result=False)
def close_flow(
    file: str,
    date: datetime.date | None = None,
    reason: str | None = None,
    accept: str | None = None,
) -> list[Closed]:
    """Close `date`: by default, the period that this flow run was scheduled for."""
    close = read_close(Path(file))
    step = Tasks(close.settings.retries, close.settings.retry_seconds)
    with step("open the database", open_database) as database:
        closed = close_period(
            database,
            close,
            date or _due(close),
            reason=reason,
            accept=accept,
            step=step,
            progress=log_progress,
        )
        step("publish", lambda: publish_closed(database, closed))
    return closed


def publish_closed(database: Database, closed: list[Closed]) -> None:
    """The artifacts of each run of a close, and a line in the log for what else it has to tell."""
    logger = get_run_logger()
    for outcome in closed:
        publish(database, outcome.run, outcome.warnings)
        if not outcome.is_new:
            logger.info(f"No input has changed, so run {outcome.run.id} stands")
        for report in outcome.reports:
            logger.info(f"Wrote {report}")


def deployment_of(close: CloseFile, cron: str | None = None) -> RunnerDeployment:
    """The deployment `valuation-close/NAME`. `cron` changes when it fires, and nothing else."""
    schedule = close.schedule
    try:
        firing = Cron(cron or schedule.cron_line, timezone=schedule.timezone)
    except ValueError:
        raise close.refusal(
            "this is not a cron line",
            'Give minute, hour, day, month and weekday, as in "0 6 5 * *"',
            key="--cron" if cron else "schedule.cron",
            value=cron or schedule.cron,
        ) from None
    return RunnerDeployment.from_flow(
        close_flow,
        name=close.name,
        schedule=firing,
        parameters={"file": str(close.path.resolve())},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def catch_up(
    database: Database, close: CloseFile, now: datetime.datetime | None = None
) -> list[datetime.date]:
    """Schedule each close that fell due since the deployment was made, and never got a flow run.

    Prefect schedules only 100 days ahead, and nothing while its server is off.
    """
    schedule, now = close.schedule, now or datetime.datetime.now(datetime.UTC)
    with get_client(sync_client=True) as client:
        try:
            served = client.read_deployment_by_name(f"{close_flow.name}/{close.name}")
        except ObjectNotFound:
            return []
        its_own = DeploymentFilter(id=DeploymentFilterId(any_=[served.id]))
        newest = FlowRunSort.EXPECTED_START_TIME_DESC
        begun = {
            str(run.parameters.get("date") or schedule.valuation_date(run.expected_start_time))
            for run in client.read_flow_runs(deployment_filter=its_own, sort=newest)
            if run.expected_start_time is not None and run.expected_start_time <= now
        }
        valued = read_view(database, "bi_runs", portfolio=close.settings.portfolio)
        begun |= set(map(str, valued.drop_nulls("version")["valuation_date"]))
        due = schedule.fallen_due(served.created or now, now)
        missed = [day for day in due if str(day) not in begun]
        for day in missed:
            late: State[None] = Scheduled(scheduled_time=schedule.due_at(day))
            given = {"date": str(day)}
            client.create_flow_run_from_deployment(served.id, parameters=given, state=late)
    return missed


def serve_deployment(deployment: RunnerDeployment) -> None:
    """Run the deployment's closes, one at a time, until stopped.

    The schedule outlasts the stop: a close that falls due meanwhile shows as late, and runs at the
    next start.
    """
    serve(deployment, pause_on_shutdown=False, print_starting_message=False, limit=1)
