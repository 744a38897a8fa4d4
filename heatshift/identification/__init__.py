"""From logged signals to a data set for system identification, and scheduled refits."""
