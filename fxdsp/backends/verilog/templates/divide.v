// A quotient of signed words, rounded once. Division by zero gives the limit on the numerator's side.
`default_nettype none

module TOP_divide #(
    parameter integer NUMERATOR = 2,
    parameter integer DENOMINATOR = 2,
    parameter integer OUT = 2,
    parameter integer SIGNED = 1,  // of the result
    parameter integer SYMMETRIC = 0,
    parameter [127:0] ROUNDING = "half_even",
    parameter [63:0] OVERFLOW = "saturate"
) (
    input  wire [NUMERATOR-1:0]   numerator,
    input  wire [DENOMINATOR-1:0] denominator,
    output wire [OUT-1:0]         result
);
    localparam [OUT-1:0] HIGHEST = {OUT{1'b1}} >> SIGNED;
    localparam [OUT-1:0] LOWEST = SYMMETRIC != 0 && SIGNED != 0 ? -HIGHEST : ~HIGHEST;

    // Long division to half an LSB, then a bit for "something remains": enough for every rounding.
    function [NUMERATOR+1:0] long_division(input [NUMERATOR:0] dividend, input [DENOMINATOR:0] divisor);
        reg [DENOMINATOR:0] remainder, difference;
        integer place;
        begin
            remainder = {(DENOMINATOR + 1){1'b0}};
            for (place = NUMERATOR; place >= 0; place = place - 1) begin
                remainder = {remainder[DENOMINATOR-1:0], dividend[place]};
                difference = remainder - divisor;
                long_division[place+1] = ~difference[DENOMINATOR];
                remainder = difference[DENOMINATOR] ? remainder : difference;
            end
            long_division[0] = |remainder;
        end
    endfunction

    wire numerator_negative = numerator[NUMERATOR-1];
    wire denominator_negative = denominator[DENOMINATOR-1];
    wire [NUMERATOR-1:0] numerator_size = numerator_negative ? -numerator : numerator;
    wire [DENOMINATOR-1:0] denominator_size = denominator_negative ? -denominator : denominator;
    wire [NUMERATOR+2:0] size = {1'b0, long_division({numerator_size, 1'b0}, {1'b0, denominator_size})};
    wire [NUMERATOR+2:0] quarters = numerator_negative ^ denominator_negative ? -size : size;

    wire [OUT-1:0] quotient;
    TOP_round #(
        .IN(NUMERATOR + 3), .DROP(2), .OUT(OUT), .SIGNED(SIGNED), .SYMMETRIC(SYMMETRIC),
        .ROUNDING(ROUNDING), .OVERFLOW(OVERFLOW)
    ) rounder (.exact(quarters), .result(quotient));

    assign result = |denominator ? quotient : numerator_negative ? LOWEST : |numerator ? HIGHEST : {OUT{1'b0}};
endmodule

`default_nettype wire
