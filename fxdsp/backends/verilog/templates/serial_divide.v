// A quotient of magnitudes, by restoring division at a bit a clock, and then rounded once.
// The operands are taken with start. finish comes BITS + 1 clocks later, and result stands from the next
// clock until the next finish. Division by zero gives the limit on the numerator's side.
`default_nettype none

module TOP_serial_divide #(
    parameter integer NUMERATOR = 2,
    parameter integer DENOMINATOR = 2,
    parameter integer BITS = 2,  // of the quotient, down to half an LSB; a larger one sets the top bit
    parameter integer BY_ZERO = 1,  // 0 if the denominator is never 0
    parameter integer OUT = 2,
    parameter integer SIGNED = 1,  // of the result
    parameter integer SYMMETRIC = 0,
    parameter [127:0] ROUNDING = "half_even",
    parameter [63:0] OVERFLOW = "saturate"
) (
    input  wire                   clk,
    input  wire                   start,
    input  wire                   finish,
    input  wire [NUMERATOR-1:0]   numerator,
    input  wire [DENOMINATOR-1:0] denominator,
    input  wire                   negative,
    output wire [OUT-1:0]         result
);
    localparam integer WIDE = NUMERATOR + 1 > BITS + DENOMINATOR ? NUMERATOR + 2 : BITS + DENOMINATOR + 1;
    localparam [OUT-1:0] HIGHEST = {OUT{1'b1}} >> SIGNED;
    localparam [OUT-1:0] LOWEST = SYMMETRIC != 0 && SIGNED != 0 ? -HIGHEST : ~HIGHEST;

    wire [WIDE-1:0] dividend = {{(WIDE - NUMERATOR - 1){1'b0}}, numerator, 1'b0};
    reg [DENOMINATOR-1:0] divisor, remainder;
    reg [BITS-1:0] bits;  // those of the dividend leave at the top, as those of the quotient come in
    reg is_negative, is_large, is_nonzero;
    wire [DENOMINATOR:0] doubled = {remainder, bits[BITS-1]};
    wire [DENOMINATOR+1:0] difference = {1'b0, doubled} - {2'b00, divisor};
    wire goes = !difference[DENOMINATOR+1];
    always @(posedge clk)
        if (start) begin
            divisor <= denominator;
            {remainder, bits} <= dividend[BITS+DENOMINATOR-1:0];
            is_large <= |dividend[WIDE-1:BITS+DENOMINATOR];
            is_negative <= negative;
            is_nonzero <= |numerator;
        end else begin
            remainder <= goes ? difference[DENOMINATOR-1:0] : doubled[DENOMINATOR-1:0];
            bits <= {bits[BITS-2:0], goes};
        end

    // Below the half bit, one for "something remains" is enough for every rounding.
    wire [BITS+1:0] size = {1'b0, bits[BITS-1] | is_large, bits[BITS-2:0], |remainder};
    reg [BITS+1:0] quarters;
    reg by_zero, is_lowest, is_highest;
    always @(posedge clk)
        if (finish) begin
            quarters <= (size ^ {(BITS + 2){is_negative}}) + {{(BITS + 1){1'b0}}, is_negative};
            by_zero <= BY_ZERO != 0 && ~|divisor;
            is_lowest <= is_negative;
            is_highest <= is_nonzero && !is_negative;
        end

    wire [OUT-1:0] quotient;
    TOP_round #(
        .IN(BITS + 2), .DROP(2), .OUT(OUT), .SIGNED(SIGNED), .SYMMETRIC(SYMMETRIC),
        .ROUNDING(ROUNDING), .OVERFLOW(OVERFLOW)
    ) rounder (.exact(quarters), .result(quotient));

    assign result = by_zero ? {OUT{is_lowest}} & LOWEST | {OUT{is_highest}} & HIGHEST : quotient;
    wire unused = difference[DENOMINATOR];
endmodule

`default_nettype wire
