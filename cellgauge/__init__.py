"""The public Python front. It has no logic of its own."""
