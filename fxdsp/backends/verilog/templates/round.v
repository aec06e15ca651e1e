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

    wire [IN+1:0] padded = {exact, 2'b00};  // so that the two selects below hold for any DROP
    wire half = padded[DROP+1];
    wire below_half = |padded[DROP:0];
    wire odd = padded[DROP+2];
    wire negative = padded[IN+1];
    wire up = DROP == 0 ? 1'b0  // whether to add 1 to the floor
@ROUNDINGS@
            : 1'bx;
    wire [WIDE-1:0] rounded = {{(WIDE - KEPT){negative}}, padded[IN+1:DROP+2]} + {{(WIDE - 1){1'b0}}, up};

    wire [WIDE-OUT+SIGNED-1:0] spare = rounded[WIDE-1:OUT-SIGNED];
    wire in_word = ~|spare | (SIGNED != 0 && &spare);
    wire fits = SYMMETRIC == 0 || SIGNED == 0 ? in_word : in_word && rounded[OUT-1:0] != ~HIGHEST;
    assign result = OVERFLOW == "wrap" || OVERFLOW == "none" ? rounded[OUT-1:0]
                  : OVERFLOW == "saturate" ? (fits ? rounded[OUT-1:0] : rounded[WIDE-1] ? LOWEST : HIGHEST)
                  : OVERFLOW == "zero" ? (fits ? rounded[OUT-1:0] : {OUT{1'b0}})
                  : {OUT{1'bx}};
endmodule

`default_nettype wire
