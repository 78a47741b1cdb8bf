"""Pictures, scans and arrays, as voxels and as surfaces."""
