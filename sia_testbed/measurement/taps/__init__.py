"""Follows each packet through the gateway and its links. The way in is `taps.Taps`.

packet_ring  the kernel hands over the first bytes of each frame,
headers      which become sightings,
fragments    one for a whole datagram,
table        and the sightings of one packet become one row.
folding      runs those steps on each batch of frames
sampling     keeps the rows within a budget
refusals     marks the datagrams that no socket took
multipath/   finds when a multipath service's bytes were in order
capture      `run --pcap`
"""
