-- An LMS written from the datapath's table with ieee.fixed_pkg, and with nothing that fxdsp generated.
-- resize's defaults are fixed_round (ties to even) and fixed_saturate. The outputs are registered.
library ieee;
use ieee.std_logic_1164.all;
use ieee.fixed_float_types.all;
use ieee.fixed_pkg.all;

entity lms is
    port (
        clk, rst, in_valid : in  std_logic;
        x, d               : in  std_logic_vector(15 downto 0);
        adapt              : in  std_logic_vector(0 downto 0);
        out_valid          : out std_logic;
        y, e               : out std_logic_vector(15 downto 0)
    );
end entity;

architecture textbook of lms is
    constant TAPS : positive := 4;
    subtype sample_t is sfixed(0 downto -15);
    subtype coefficient_t is sfixed(1 downto -22);
    subtype accumulator_t is sfixed(10 downto -37);
    type samples_t is array (0 to TAPS - 1) of sample_t;
    type coefficients_t is array (0 to TAPS - 1) of coefficient_t;
    constant MU : coefficient_t := x"033333";  -- 0.05, as a word: to_sfixed of a real rounds twice
begin
    process (clk)
        variable u : samples_t;
        variable w : coefficients_t;
        variable acc : accumulator_t;
        variable estimate, residual : sample_t;
        variable gain : coefficient_t;
    begin
        if rising_edge(clk) then
            out_valid <= in_valid and not rst;
            if rst = '1' then
                u := (others => (others => '0'));
                w := (others => (others => '0'));
            elsif in_valid = '1' then
                u := to_sfixed(x, 0, -15) & u(0 to TAPS - 2);
                acc := (others => '0');
                for k in u'range loop
                    acc := resize(acc + w(k) * u(k), acc);
                end loop;
                estimate := resize(acc, estimate);
                residual := resize(to_sfixed(d, 0, -15) - estimate, residual);
                gain := resize(MU * residual, gain);
                if adapt = "1" then
                    for k in u'range loop
                        w(k) := resize(w(k) + resize(gain * u(k), gain), gain);
                    end loop;
                end if;
                y <= to_slv(estimate);
                e <= to_slv(residual);
            end if;
        end if;
    end process;
end architecture;
