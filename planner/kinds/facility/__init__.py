"""The battery size that lowers an industrial facility's bill the most."""
