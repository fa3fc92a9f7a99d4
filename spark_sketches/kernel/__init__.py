"""The Scala sources of the hot path, and the code that builds and loads them. Private."""
