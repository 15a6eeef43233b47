"""The archive: Zarr groups and clips, in a folder or on S3."""
