"""Known cells that are hidden, to weigh the learners and to tell their errors."""
