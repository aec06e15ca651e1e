// floor(log2(value)) for a signed word with FRAC fraction bits. A value of 0 or less counts as one LSB.
`default_nettype none

module TOP_msb #(
    parameter integer IN = 2,
    parameter integer FRAC = 0,
    parameter integer OUT = 2
) (
    input  wire [IN-1:0]  value,
    output wire [OUT-1:0] result
);
    function [OUT-1:0] leading_one(input [IN-1:0] word);
        integer weight;
        begin
            weight = -FRAC;
            leading_one = weight[OUT-1:0];
            for (weight = -FRAC; weight < IN - 1 - FRAC; weight = weight + 1)
                if (word[weight+FRAC] && !word[IN-1]) leading_one = weight[OUT-1:0];
        end
    endfunction

    assign result = leading_one(value);
endmodule

`default_nettype wire
