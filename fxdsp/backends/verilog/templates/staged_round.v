// A point that can overflow, with a register between its rounding and its limit: result is a clock late.
// With the test for overflow before that register, synthesis does not repeat it for each bit.
`default_nettype none

module TOP_staged_round #(
    parameter integer IN = 2,  // more than DROP
    parameter integer DROP = 0,
    parameter integer OUT = 2,
    parameter integer SIGNED = 1,  // of the result
    parameter integer SYMMETRIC = 0,  // 1 if the most negative word counts as an overflow
    parameter [127:0] ROUNDING = "half_even",
    parameter [63:0] OVERFLOW = "saturate"  // or zero
) (
    input  wire           clk,
    input  wire [IN-1:0]  exact,
    output wire [OUT-1:0] result
);
    localparam integer WIDE = (IN - DROP > OUT ? IN - DROP : OUT) + 1;
    localparam [OUT-1:0] HIGHEST = {OUT{1'b1}} >> SIGNED;
    localparam [OUT-1:0] LOWEST = SYMMETRIC != 0 && SIGNED != 0 ? -HIGHEST : ~HIGHEST;

    wire [WIDE-1:0] rounded;
    TOP_round #(.IN(IN), .DROP(DROP), .OUT(WIDE), .ROUNDING(ROUNDING), .OVERFLOW("none"))
        rounder (.exact(exact), .result(rounded));

    wire [WIDE-OUT+SIGNED-1:0] spare = rounded[WIDE-1:OUT-SIGNED];
    wire in_word = ~|spare | (SIGNED != 0 && &spare);
    reg [OUT-1:0] word;
    reg fits, negative;
    always @(posedge clk) begin
        word <= rounded[OUT-1:0];
        fits <= SYMMETRIC == 0 || SIGNED == 0 ? in_word : in_word && rounded[OUT-1:0] != ~HIGHEST;
        negative <= rounded[WIDE-1];
    end

    assign result = fits ? word
                  : OVERFLOW == "saturate" ? (negative ? LOWEST : HIGHEST)
                  : OVERFLOW == "zero" ? {OUT{1'b0}}
                  : {OUT{1'bx}};
endmodule

`default_nettype wire
