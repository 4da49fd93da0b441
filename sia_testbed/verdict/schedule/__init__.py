"""Every stretch of time that is judged. All come from the topology's changes and traces: nothing
here reads what the gateway says, so a gateway cannot move a deadline."""
