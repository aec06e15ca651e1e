// A point: round away the DROP low bits of a signed word, then handle overflow.
`default_nettype none

module TOP_round #(
    parameter integer IN = 2,  // more than DROP
    parameter integer DROP = 0,
    parameter integer OUT = 2,
    parameter integer SIGNED = 1,  // of the result
    parameter [71:0] ROUNDING = "half_even",  // floor, ceil, zero, half_up, half_even or half_away
    parameter [63:0] OVERFLOW = "saturate"  // saturate, wrap, or none where the value always fits
) (
    input  wire [IN-1:0]  exact,
    output wire [OUT-1:0] result
);
    localparam integer KEPT = IN - DROP;
    // One spare bit takes the carry of rounding; without it, the largest value would turn negative.
    localparam integer WIDE = (KEPT > OUT ? KEPT : OUT) + 1;
    localparam [OUT-1:0] HIGHEST = {OUT{1'b1}} >> SIGNED;
    localparam [OUT-1:0] LOWEST = ~HIGHEST;

    wire [IN+1:0] padded = {exact, 2'b00};  // so that the two selects below hold for any DROP
    wire half = padded[DROP+1];
    wire below_half = |padded[DROP:0];
    wire odd = padded[DROP+2];
    wire negative = padded[IN+1];
    wire up = ROUNDING == "floor"     ? 1'b0
            : ROUNDING == "ceil"      ? half | below_half
            : ROUNDING == "zero"      ? (half | below_half) & negative
            : ROUNDING == "half_up"   ? half
            : ROUNDING == "half_even" ? half & (below_half | odd)
            :                           half & (below_half | ~negative);
    wire [WIDE-1:0] rounded = {{(WIDE - KEPT){negative}}, padded[IN+1:DROP+2]} + {{(WIDE - 1){1'b0}}, up};

    wire [WIDE-OUT+SIGNED-1:0] spare = rounded[WIDE-1:OUT-SIGNED];
    wire fits = ~|spare | (SIGNED != 0 && &spare);
    assign result = OVERFLOW != "saturate" || fits ? rounded[OUT-1:0] : rounded[WIDE-1] ? LOWEST : HIGHEST;
endmodule

`default_nettype wire
