"""Charts and animations of any task, and what the tasks' own pictures are drawn with."""
