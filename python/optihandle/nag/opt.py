"""The suite's routines, as in `naginterfaces.library.opt`. Indices count from 1."""

from ._handle import handle_free, handle_init
from ._inequalities import handle_set_linmatineq, handle_set_quadmatineq
from ._ipopt import handle_solve_ipopt
from ._linear import (
    e04rjf,
    handle_set_linconstr,
    handle_set_linobj,
    handle_set_quadobj,
    handle_set_simplebounds,
)
from ._options import handle_opt_get, handle_opt_set, handle_opt_set_file
from ._patterns import handle_set_nlnconstr, handle_set_nlnhess, handle_set_nlnobj
from ._pennon import handle_solve_pennon
from ._print import handle_print
from ._readers import miqp_mps_read, sdp_read_sdpa

__all__ = [
    "e04rjf",
    "handle_free",
    "handle_init",
    "handle_opt_get",
    "handle_opt_set",
    "handle_opt_set_file",
    "handle_print",
    "handle_set_linconstr",
    "handle_set_linmatineq",
    "handle_set_linobj",
    "handle_set_nlnconstr",
    "handle_set_nlnhess",
    "handle_set_nlnobj",
    "handle_set_quadmatineq",
    "handle_set_quadobj",
    "handle_set_simplebounds",
    "handle_solve_ipopt",
    "handle_solve_pennon",
    "miqp_mps_read",
    "sdp_read_sdpa",
]
