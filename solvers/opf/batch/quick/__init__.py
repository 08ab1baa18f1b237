"""The quick solve: periods with batteries, plants and network limits, and nothing else. See docs/batch-engine.md."""
