"""The `opencl` engine: each kernel fused, one point a work item, the table resident on the device."""
