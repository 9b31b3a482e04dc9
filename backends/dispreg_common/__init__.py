"""What the three bundled backends share: bookkeeping, solver settings and silence. It builds and solves nothing."""
