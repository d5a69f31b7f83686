"""What both the supervisor and its clients use."""
