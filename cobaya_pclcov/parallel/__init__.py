"""The machine: threads, MPI ranks, compiled loops and memory."""
