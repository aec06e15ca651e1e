// A square root, at a bit a clock, and then rounded once. That of a negative number is 0.
// The operand is taken with start. finish comes BITS + 1 clocks later, and result stands from the next
// clock until the next finish.
`default_nettype none

module TOP_serial_root #(
    parameter integer BITS = 2,  // of the root, with the DROP that are rounded away
    parameter integer DROP = 2,
    parameter integer OUT = 2,
    parameter integer SIGNED = 1,  // of the result
    parameter integer SYMMETRIC = 0,
    parameter [127:0] ROUNDING = "half_even",
    parameter [63:0] OVERFLOW = "saturate"
) (
    input  wire              clk,
    input  wire              start,
    input  wire              finish,
    input  wire [2*BITS-1:0] square,
    input  wire              negative,
    output wire [OUT-1:0]    result
);
    localparam integer WIDE = (BITS > DROP ? BITS : DROP) + 1;

    reg [2*BITS-1:0] pairs;  // of the operand's bits, which leave at the top
    reg [BITS-1:0] root;
    reg [BITS:0] remainder;
    reg is_negative;
    wire [BITS+2:0] widened = {remainder, pairs[2*BITS-1:2*BITS-2]};
    wire [BITS+3:0] difference = {1'b0, widened} - {2'b00, root, 2'b01};
    wire goes = !difference[BITS+3];
    always @(posedge clk)
        if (start) begin
            pairs <= square;
            root <= {BITS{1'b0}};
            remainder <= {(BITS + 1){1'b0}};
            is_negative <= negative;
        end else begin
            pairs <= {pairs[2*BITS-3:0], 2'b00};
            root <= {root[BITS-2:0], goes};
            remainder <= goes ? difference[BITS:0] : widened[BITS:0];
        end

    reg [BITS-1:0] found;  // its last bit is also set if something remains
    reg was_negative;
    always @(posedge clk)
        if (finish) begin
            found <= {root[BITS-1:1], root[0] | (|remainder)};
            was_negative <= is_negative;
        end

    wire [OUT-1:0] rounded;
    TOP_round #(
        .IN(WIDE), .DROP(DROP), .OUT(OUT), .SIGNED(SIGNED), .SYMMETRIC(SYMMETRIC),
        .ROUNDING(ROUNDING), .OVERFLOW(OVERFLOW)
    ) rounder (.exact({{(WIDE - BITS){1'b0}}, found}), .result(rounded));

    assign result = was_negative ? {OUT{1'b0}} : rounded;
    wire unused = &{1'b0, difference[BITS+2:BITS+1]};
endmodule

`default_nettype wire
