// The square root of a signed word, rounded once. That of a negative one is 0.
`default_nettype none

module TOP_root #(
    parameter integer IN = 5,  // a sign, and DROP pairs of bits or more
    parameter integer DROP = 2,  // of the whole-number root, with a last bit for "something remains"
    parameter integer OUT = 2,
    parameter integer SIGNED = 1,  // of the result
    parameter integer SYMMETRIC = 0,
    parameter [127:0] ROUNDING = "half_even",
    parameter [63:0] OVERFLOW = "saturate"
) (
    input  wire [IN-1:0]  radicand,
    output wire [OUT-1:0] result
);
    localparam integer DIGITS = IN / 2;

    // As long division, but each pair of bits gives one digit, and the divisor is 4 * root + 1.
    function [DIGITS-1:0] square_root(input [IN-2:0] square);
        reg [DIGITS+2:0] remainder, difference, root;
        integer place;
        begin
            remainder = {(DIGITS + 3){1'b0}};
            root = {(DIGITS + 3){1'b0}};
            for (place = DIGITS - 1; place >= 0; place = place - 1) begin
                remainder = {remainder[DIGITS:0], square[2*place +: 2]};
                difference = remainder - {root[DIGITS:0], 2'b01};
                root = root << 1;
                root[0] = ~difference[DIGITS+2];
                remainder = difference[DIGITS+2] ? remainder : difference;
            end
            root[0] = root[0] | (|remainder);
            square_root = root[DIGITS-1:0];
        end
    endfunction

    wire [OUT-1:0] rounded;
    TOP_round #(
        .IN(DIGITS + 1), .DROP(DROP), .OUT(OUT), .SIGNED(SIGNED), .SYMMETRIC(SYMMETRIC),
        .ROUNDING(ROUNDING), .OVERFLOW(OVERFLOW)
    ) rounder (.exact({1'b0, square_root(radicand[IN-2:0])}), .result(rounded));

    assign result = radicand[IN-1] ? {OUT{1'b0}} : rounded;
endmodule

`default_nettype wire
