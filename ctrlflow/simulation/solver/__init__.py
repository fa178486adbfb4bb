"""The one integrator, and the compiled laws that it calls. It knows rows of numbers, and no vehicles."""
