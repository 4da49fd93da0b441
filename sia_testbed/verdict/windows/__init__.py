"""Every stretch of time that is judged. All come from the script and the traces: nothing here
reads what the gateway says, so a gateway cannot move a window."""
