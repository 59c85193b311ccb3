# Thunks, attribute sets, long lists, strings and JSON.
let
  inherit (builtins) attrValues concatStringsSep foldl' fromJSON genList hashString length
    lessThan listToAttrs mapAttrs sort split toJSON;
  fib = n: if n < 2 then n else fib (n - 1) + fib (n - 2);
  packages = listToAttrs (genList (n: {
    name = "package-${toString n}";
    value = rec { id = n; inputs = genList (k: k * id) 8; label = "${toString id}/${toString inputs}"; };
  }) 3000);
  overlay = set: n: set // mapAttrs (_: old: old // { id = old.id + n; }) set;
  final = foldl' overlay packages (genList (n: n) 10);
  labels = sort lessThan (map (package: package.label) (attrValues final));
in {
  fib = fib 22;
  ids = foldl' (sum: package: sum + package.id) 0 (attrValues (fromJSON (toJSON final)));
  labels = hashString "sha256" (concatStringsSep "," labels);
  words = length (split " " (concatStringsSep " " labels));
}
