"""The basis exactly as Hou, Ma and Zhang define it, on patches around the coarse nodes."""
