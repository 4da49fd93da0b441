"""Which link each flow takes. No OpenFlow here. Start at `placement`."""
