"""The search down a tree: its plans, and the walk that follows one."""
