"""What JAX differentiates and compiles. JAX is imported only once something here is needed."""
