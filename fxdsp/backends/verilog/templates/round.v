// A point: round away the DROP low bits of a signed word, then handle overflow.
`default_nettype none

module TOP_round #(
    parameter integer IN = 2,  // more than DROP
    parameter integer DROP = 0,
    parameter integer OUT = 2,
    parameter integer SIGNED = 1,  // of the result
    parameter integer SYMMETRIC = 0,  // 1 if the most negative word counts as an overflow
    parameter [127:0] ROUNDING = "half_even",
    parameter [63:0] OVERFLOW = "saturate"  // saturate, wrap, zero, or none where the value always fits
) (
    input  wire [IN-1:0]  exact,
    output wire [OUT-1:0] result
);
    localparam integer KEPT = IN - DROP;
    // One spare bit takes the carry of rounding; without it, the largest value would turn negative.
    localparam integer WIDE = (KEPT > OUT ? KEPT : OUT) + 1;
    localparam [OUT-1:0] HIGHEST = {OUT{1'b1}} >> SIGNED;
    localparam [OUT-1:0] LOWEST = SYMMETRIC != 0 && SIGNED != 0 ? -HIGHEST : ~HIGHEST;
    // Whether to add 1 to the floor, for each value of {negative, odd, half, below_half}.
    localparam [15:0] GOES_UP =
@ROUNDINGS@
        16'hxxxx;

    wire [IN+1:0] padded = {exact, 2'b00};  // so that the two selects below hold for any DROP
    wire half = padded[DROP+1];
    wire below_half = |padded[DROP:0];
    wire odd = padded[DROP+2];
    wire negative = padded[IN+1];
    // Halving the table bit by bit lets synthesis see at once what a mode ignores.
    wire [7:0] given_sign = negative ? GOES_UP[15:8] : GOES_UP[7:0];
    wire [3:0] given_parity = odd ? given_sign[7:4] : given_sign[3:0];
    wire [1:0] given_rest = below_half ? {given_parity[3], given_parity[1]} : {given_parity[2], given_parity[0]};
    wire up = DROP > 0 && (half ? given_rest[1] : given_rest[0]);
    wire [WIDE-1:0] rounded = {{(WIDE - KEPT){negative}}, padded[IN+1:DROP+2]} + {{(WIDE - 1){1'b0}}, up};

    wire [WIDE-OUT+SIGNED-1:0] spare = rounded[WIDE-1:OUT-SIGNED];
    wire most_negative = SYMMETRIC != 0 && rounded[OUT-1:0] == ~HIGHEST;
    wire fits = ~|spare | (SIGNED != 0 && &spare && !most_negative);
    assign result = OVERFLOW == "wrap" || OVERFLOW == "none" || fits ? rounded[OUT-1:0]
                  : OVERFLOW == "saturate" ? (rounded[WIDE-1] ? LOWEST : HIGHEST)
                  : OVERFLOW == "zero" ? {OUT{1'b0}} : {OUT{1'bx}};
endmodule

`default_nettype wire
