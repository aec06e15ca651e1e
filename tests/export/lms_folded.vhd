-- A four-tap LMS on one multiplier, written from the datapath's table with ieee.fixed_pkg.
-- It takes 11 clocks a sample, and waits in its last phase until its outputs are taken.
library ieee;
use ieee.std_logic_1164.all;
use ieee.fixed_float_types.all;
use ieee.fixed_pkg.all;
use work.lms_probes.all;

entity lms is
    port (
        clk, rst, in_valid, out_ready : in  std_logic;
        x, d                          : in  std_logic_vector(15 downto 0);
        adapt                         : in  std_logic_vector(0 downto 0);
        in_ready, out_valid           : out std_logic;
        y, e                          : out std_logic_vector(15 downto 0)
    );
end entity;

architecture folded of lms is
    subtype sample_t is sfixed(0 downto -15);
    subtype coefficient_t is sfixed(1 downto -22);
    type samples_t is array (0 to 3) of sample_t;
    type coefficients_t is array (0 to 3) of coefficient_t;
    constant MU : coefficient_t := x"033333";

    signal phase : natural range 0 to 10;  -- 0 idle; 1 to 4 filter; 5 gain; 6 to 9 update; 10 output
    signal u : samples_t := (others => (others => '0'));
    signal w : coefficients_t := (others => (others => '0'));
    signal acc : sfixed(10 downto -37);
    signal gain : coefficient_t;
    signal wanted, estimate, residual : sample_t := (others => '0');
    signal adapting : boolean;
begin
    in_ready <= '1' when phase = 0 else '0';
    out_valid <= '1' when phase = 10 else '0';
    y <= to_slv(estimate);
    e <= to_slv(residual);

    process (clk)
        variable tap : natural;
        variable factor, updated : coefficient_t;
        variable sample, rounded : sample_t;
        variable product : sfixed(2 downto -37);
    begin
        if rising_edge(clk) then
            acc_strobe <= '0';
            w_strobe <= '0';
            if phase = 0 and in_valid = '1' then
                u <= to_sfixed(x, 0, -15) & u(0 to 2);
                wanted <= to_sfixed(d, 0, -15);
                adapting <= adapt = "1";
                acc <= (others => '0');
                phase <= 1;
            elsif phase = 10 and out_ready = '1' then
                phase <= 0;
            elsif phase /= 0 and phase /= 10 then
                tap := phase - 1 when phase < 5 else (9 - phase) mod 4;
                factor := w(tap) when phase < 5 else MU when phase = 5 else gain;
                sample := u(tap);
                if phase = 5 then
                    rounded := resize(acc, rounded);
                    sample := resize(wanted - rounded, sample);
                    estimate <= rounded;
                    residual <= sample;
                end if;
                product := factor * sample;
                if phase < 5 then
                    acc <= resize(acc + product, acc);
                elsif phase = 5 then
                    gain <= resize(product, gain);
                    acc_probe <= to_slv(acc);
                    acc_strobe <= '1';
                else
                    updated := resize(w(tap) + resize(product, gain), gain) when adapting else w(tap);
                    w(tap) <= updated;
                    w_probe <= to_slv(updated);
                    w_index <= tap;
                    w_strobe <= '1';
                end if;
                phase <= phase + 1;
            end if;
            if rst = '1' then
                phase <= 0;
                u <= (others => (others => '0'));
                w <= (others => (others => '0'));
                acc_strobe <= '0';
                w_strobe <= '0';
            end if;
        end if;
    end process;
end architecture;
