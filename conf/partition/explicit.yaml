# As listed: holds={a: [x1, x2], b: [x2, x3]}.
_target_: coopexp.network.partitions.explicit
holds: ???
sensors: null # {a: [y1]}
owners: null # {x2: b}
