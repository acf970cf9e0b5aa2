"""Every decoder, behind one interface."""
