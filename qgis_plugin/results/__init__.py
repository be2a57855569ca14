"""Result folders as styled layers in a project."""
