"""nftables through its library: a counter read takes a millisecond, where `nft` takes twenty."""

import ctypes

from ..boundary.needs import NFTABLES_LIBRARY
from ..errors import NoAnswer


class Nftables:
    """One connection to the kernel. Tables with `flags owner` vanish when it closes."""

    def __init__(self) -> None:
        self._library = library = ctypes.CDLL(NFTABLES_LIBRARY)
        library.nft_ctx_new.restype = ctypes.c_void_p
        library.nft_ctx_get_output_buffer.restype = ctypes.c_char_p
        library.nft_ctx_get_error_buffer.restype = ctypes.c_char_p
        self._context = ctypes.c_void_p(library.nft_ctx_new(0))
        library.nft_ctx_buffer_output(self._context)
        library.nft_ctx_buffer_error(self._context)

    def run(self, script: str) -> str:
        failed = self._library.nft_run_cmd_from_buffer(self._context, script.encode())
        output = self._library.nft_ctx_get_output_buffer(self._context)
        errors = self._library.nft_ctx_get_error_buffer(self._context)
        if failed:
            raise NoAnswer(f"nftables refused a rule: {errors.decode(errors='replace')[:600]}")
        return output.decode()

    def close(self) -> None:
        self._library.nft_ctx_free(self._context)
