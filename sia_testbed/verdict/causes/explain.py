"""The causes, in the order in which they are tried."""

from . import doubts, in_the_gateway, on_the_links, subflows
from .miss import Cause, Miss

# What the machine cannot have done comes before the doubts, and what it can have done after them.
_FIRST_THAT_FITS = (
    subflows.fell_back,
    on_the_links.slow_link,
    in_the_gateway.wrong_plan,
    doubts.too_few_packets,
    subflows.not_split,
    in_the_gateway.unsplittable,
    in_the_gateway.meters,
    in_the_gateway.misplaced,
    in_the_gateway.dropped,
    on_the_links.lost,
    doubts.too_few_losses,
    doubts.slow_to_start,
    doubts.machine,
    subflows.capped_too_low,
    subflows.out_of_order,
    in_the_gateway.own_queue,
    on_the_links.counted_drops,
    on_the_links.standing_queue,
    subflows.left_unused,
)
_UNKNOWN = Cause("links", "fail", "the cause is unknown: no drop that was counted accounts for it")


def explain(miss: Miss) -> Cause:
    return next(filter(None, (find(miss) for find in _FIRST_THAT_FITS)), _UNKNOWN)
