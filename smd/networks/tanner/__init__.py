"""The Tanner network, which advises `osd` on its shots in doubt, whatever the code."""
