-- Input for fauhdlc: a clocked counter. The compiler's heap stays tiny.
entity counter is
  port (clock : in bit; value : out integer);
end entity counter;

architecture plain of counter is
begin
  count : process
    variable total : integer := 0;
  begin
    wait on clock;
    total := total + 1;
    value <= total;
  end process count;
end architecture plain;
