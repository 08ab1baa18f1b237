function mpc = feeder
%FEEDER  A made-up feeder in kW and ohms, converted at the end as MATPOWER's distribution cases are.
mpc.version = '2';
mpc.baseMVA = 10;
%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	20/sqrt(4)	1	1	1;
	2	1	400	0	0	0	1	1	0	10	1	1.1	0.9;  % it's kVA
	7	1	600	0	0	0	1	1	0	12 - 2	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	10	-10	1.02	100	1	10	0;
];
mpc.branch = [
	1	2	0.5	0.25	0	4	0	0	0	0	1	-360	360;
	2	7	1.5	0.75	0	0	0	0	0	0	1	-360	360;
];
mpc.bus_name = {'Süd'; 'Mill; 50%'; 'Farm'};

[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(0.8));
mpc.bus(:, PD) = mpc.bus(:, PD) * 0.8;
