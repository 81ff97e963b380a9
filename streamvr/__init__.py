"""Video restoration for live cameras and files."""
