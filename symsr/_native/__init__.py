"""The C extension `loops`, and its sources. Read job.h first, then loops.h."""
