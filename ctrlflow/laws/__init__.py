"""Following laws and their controllers."""
