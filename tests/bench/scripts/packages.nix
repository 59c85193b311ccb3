# Evaluates a package set under a stack of overlays, many times: attribute sets, thunks and strings.
let
  inherit (builtins) attrValues concatStringsSep foldl' genList listToAttrs mapAttrs stringLength;

  count = 2000;
  nameOf = i: "package-${toString i}";
  sum = foldl' (a: b: a + b) 0;

  base = round: self: listToAttrs (genList (i: {
    name = nameOf i;
    value = {
      name = nameOf i;
      version = round;
      flags = genList (n: "--with-${toString n}") 6;
      inputs = map (divisor: self.${nameOf (i / divisor)}.name) [ 2 3 5 7 ];
    };
  }) count);

  overlay = previous: level: self: mapAttrs (name: package: package // {
    version = package.version + 1;
    flags = package.flags ++ [ "--level=${toString level}" ];
  }) (previous self);

  evaluate = round:
    let
      packages = foldl' overlay (base round) (genList (level: level) 8) packages;
      describe = package:
        assert package.version == round + 8;
        stringLength (concatStringsSep " " (package.flags ++ package.inputs));
    in sum (map describe (attrValues packages));
in
foldl' (total: round: total + evaluate round) 0 (genList (round: round) 40)
