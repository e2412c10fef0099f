"""The exact path for a `Model`: its cone program, scaled, weighted, solved and proved."""
