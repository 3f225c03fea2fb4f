"""The `opencl` engine: each kernel fused, one point a work item, the table on the device."""
