// A four-tap LMS on one multiplier, written from the datapath's table with nothing that fxdsp generated.
// It takes 10 clocks a sample. Its outputs leave through a FIFO, so its latency is longer than that.
module lms (
    input  logic clk, rst, in_valid, out_ready, adapt,
    input  logic signed [15:0] x, d,
    output logic in_ready, out_valid,
    output logic [15:0] y, e
);
    localparam logic signed [23:0] MU = 24'h033333;

    // Half to even, then saturation to `bits`.
    function automatic logic signed [47:0] narrowed(input logic signed [47:0] value, input int drop, input int bits);
        logic signed [47:0] most, rounded;
        most = (48'sd1 <<< (bits - 1)) - 1;
        rounded = drop == 0 ? value : (value + (48'sd1 <<< (drop - 1)) - (value[drop] ? 48'sd0 : 48'sd1)) >>> drop;
        return rounded > most ? most : rounded < -most - 1 ? -most - 1 : rounded;
    endfunction

    logic [3:0] phase;  // 0 idle; 1 to 4 filter; 5 gain; 6 to 9 update, from the last tap down
    logic signed [15:0] u [0:3];
    logic signed [23:0] w [0:3];
    logic signed [47:0] acc;
    logic signed [23:0] gain;
    logic signed [15:0] wanted;
    logic adapting;

    wire [1:0] tap = phase < 5 ? phase[1:0] - 2'd1 : 2'd1 - phase[1:0];
    wire signed [23:0] weight = w[tap];
    wire signed [15:0] estimate = 16'(narrowed(acc, 22, 16));
    wire signed [15:0] residual = 16'(narrowed(48'(wanted) - 48'(estimate), 0, 16));
    wire signed [23:0] left = phase < 5 ? weight : phase == 5 ? MU : gain;
    wire signed [15:0] right = phase == 5 ? residual : u[tap];
    wire signed [47:0] product = 48'(left) * 48'(right);
    wire signed [23:0] scaled = 24'(narrowed(product, 15, 24));
    wire signed [23:0] updated = adapting ? 24'(narrowed(48'(weight) + 48'(scaled), 0, 24)) : weight;

    // A pipeline of 16 stages that cannot stall, and a FIFO with room for all that may be in it.
    logic [15:0] marks;
    logic [16 * 32 - 1:0] stages;
    logic [31:0] fifo [0:3];
    logic [2:0] accepted, written, sent;
    wire [2:0] pending = accepted - sent;
    assign in_ready = phase == 0 && pending < 4;
    assign out_valid = written != sent;
    assign {y, e} = fifo[sent[1:0]];

    always @(posedge clk) begin
        marks <= {marks[14:0], phase == 5};
        stages <= {stages[15 * 32 - 1:0], estimate, residual};
        if (marks[15]) begin
            fifo[written[1:0]] <= stages[15 * 32 +: 32];
            written <= written + 1;
        end
        if (out_valid && out_ready) sent <= sent + 1;
        if (phase != 0) phase <= phase == 9 ? 0 : phase + 1;
        if (in_valid && in_ready) begin
            u[0] <= x; u[1] <= u[0]; u[2] <= u[1]; u[3] <= u[2];
            {wanted, adapting} <= {d, adapt};
            acc <= 0;
            phase <= 1;
            accepted <= accepted + 1;
        end
        if (phase >= 1 && phase <= 4) acc <= acc + product;
        if (phase == 5) gain <= scaled;
        if (phase >= 6) w[tap] <= updated;
        if (rst) begin
            {phase, accepted, written, sent} <= 0;
            marks <= 0;
            for (int k = 0; k < 4; k++) u[k] <= 0;
            for (int k = 0; k < 4; k++) w[k] <= 0;
        end
    end

    wire [47:0] acc_probe = acc;
    wire acc_strobe = phase == 5;
    wire [23:0] w_probe = updated;
    wire [1:0] w_index = tap;
    wire w_strobe = phase >= 6;
endmodule
