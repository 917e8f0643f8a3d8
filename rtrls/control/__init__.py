"""Control laws, limits and excitation."""
