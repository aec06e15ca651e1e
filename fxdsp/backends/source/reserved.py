"""Words that a signal must not be called. One list serves all languages, so a point has one name in all."""

import re
from typing import Final

_SYSTEM_VERILOG = """
accept_on alias always always_comb always_ff always_latch and assert assign assume automatic before begin bind
bins binsof bit bool break buf bufif0 bufif1 byte case casex casez cell chandle checker class clocking cmos
config const constraint context continue cover covergroup coverpoint cross deassign default defparam design
disable dist do edge else end endcase endchecker endclass endclocking endconfig endfunction endgenerate
endgroup endinterface endmodule endpackage endprimitive endprogram endproperty endsequence endspecify endtable
endtask enum event eventually expect export extends extern final first_match for force foreach forever fork
forkjoin function generate genvar global highz0 highz1 if iff ifnone ignore_bins illegal_bins implements
implies import incdir include initial inout input inside instance int integer interconnect interface intersect
join join_any join_none large let liblist library local localparam logic longint macromodule mailbox matches
medium modport module nand negedge nettype new nexttime nmos nor noshowcancelled not notif0 notif1 null or
output package packed parameter pmos posedge primitive priority process program property protected pull0 pull1
pulldown pullup pulsestyle_ondetect pulsestyle_onevent pure rand randc randcase randomize randsequence rcmos
real realtime ref reg reject_on release repeat restrict return rnmos rpmos rtran rtranif0 rtranif1 s_always
s_eventually s_nexttime s_until s_until_with scalared semaphore sequence shortint shortreal showcancelled
signed small soft solve specify specparam static string strong strong0 strong1 struct super supply0 supply1
sync_accept_on sync_reject_on table tagged task this throughout time timeprecision timeunit tran tranif0
tranif1 tri tri0 tri1 triand trior trireg type typedef union unique unique0 unsigned until until_with untyped
use uwire var vectored virtual void wait wait_order wand weak weak0 weak1 while wildcard wire with within wone
wor wreal xnor xor
"""
_VHDL = """
abs access after all architecture array assume_guarantee attribute block body buffer bus component
configuration constant disconnect downto elsif entity exit fairness file generic group guarded ieee impure in
inertial inherit is label linkage literal loop map mod next of on open others out port postponed procedure
range record register reject rem report restrict_guarantee rol ror select severity shared signal sla sll sra
srl std std_logic std_logic_vector subtype then to transport unaffected units variable view vmode vprop vunit
when work
"""
# With C++, which compiles the model for DPI-C, and the words that Verilator refuses for C++'s sake.
_C = """
abort alignas alignof and_eq asm atomic_cancel atomic_commit atomic_noexcept auto bit_vector bitand bitor
catch cdecl char co_await co_return co_yield compl complex concept const_cast const_iterator const_reference
consteval constexpr constinit decltype delete deque double dynamic_cast errno explicit false far float friend
goto huge inline interrupt iterator linux list long multimap multiset mutable namespace near noexcept not_eq
nullptr operator or_eq override pascal private public queue reference reinterpret_cast requires sc_clock sc_in
sc_inout sc_out sc_signal sensitive sensitive_neg sensitive_pos set short sizeof stack static_assert
static_cast stderr stdin stdout switch synchronized template thread_local throw transaction_safe
transaction_safe_dynamic true try type_info typeid typename typeof unix using vector volatile xor_eq
"""
_GENERATED = "clk rst in_valid out_valid k row column chunk term total held unused unused_wake"

_WORDS: Final = frozenset(f"{_SYSTEM_VERILOG} {_VHDL} {_C} {_GENERATED}".split())
# The types and macros of <stdint.h>, <stdio.h> and <stdlib.h>.
_LIBRARY: Final = re.compile(
    r"(u?int|char|wchar|size)\w*_t|[A-Z0-9_]+_(MIN|MAX|WIDTH|C)|EOF|BUFSIZ|(SEEK|EXIT)_[A-Z]+|[LP]_[a-z]{6,7}"
)


def is_reserved(word: str) -> bool:
    return word.lower() in _WORDS or bool(_LIBRARY.fullmatch(word))
