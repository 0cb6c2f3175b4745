"""Large sparse Hessians: the default against our explicit settings, and against PETSc's TAO."""
