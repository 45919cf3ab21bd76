"""Scripts: scopes and statements."""
