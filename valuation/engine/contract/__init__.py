"""What a contract pays, and the statuses and moves on which it is paid."""
