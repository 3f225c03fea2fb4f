// What a resident table needs beside its kernels. `stored` is the table's type of number.

// Points, made from their index. `shape` holds each axis' length and its stride in `values`.
__kernel void expand(__global stored *table, const long offset, __global const stored *values,
                     __global const int *shape, const int axes, const int count) {
    if (get_global_id(0) >= count) return;
    int left = get_global_id(0), place = 0;
    for (int axis = axes - 1; axis >= 0; axis--) {
        place += left % shape[2 * axis] * shape[2 * axis + 1];
        left /= shape[2 * axis];
    }
    table[offset + get_global_id(0)] = values[place];
}

// Flags and codes leave as bytes.
__kernel void narrow(__global const stored *table, const long offset, __global char *bytes,
                     const int count) {
    if (get_global_id(0) < count) bytes[get_global_id(0)] = table[offset + get_global_id(0)];
}

// Some cells of some points, to or from a block of their own.
__kernel void exchange(__global stored *table, const long stride, __global const int *rows,
                       const int cells, __global const int *points, __global stored *block,
                       const int count, const int into_table) {
    const long item = get_global_id(0);
    if (item >= count) return;
    for (long j = 0; j < cells; j++) {
        const long at = rows[j] * stride + points[item];
        if (into_table) table[at] = block[j * count + item];
        else block[j * count + item] = table[at];
    }
}

__kernel void enumerate(__global int *points, const int count) {
    if (get_global_id(0) < count) points[get_global_id(0)] = get_global_id(0);
}

// The points that hold one code. A group takes its places together, so that neighbours stay close.
__kernel void gather(__global const stored *table, const long offset, const int code,
                     __global int *points, __global int *taken, const int count) {
    __local int found, first;
    if (get_local_id(0) == 0) found = 0;
    barrier(CLK_LOCAL_MEM_FENCE);
    const int point = get_global_id(0);
    const bool is_wanted = point < count && table[offset + point] == code;
    const int place = is_wanted ? atomic_inc(&found) : 0;
    barrier(CLK_LOCAL_MEM_FENCE);
    if (get_local_id(0) == 0) first = atomic_add(taken, found);
    barrier(CLK_LOCAL_MEM_FENCE);
    if (is_wanted) points[first + place] = point;
}

// Add to the count of a key in an open hash table of pairs. The key zero marks a free pair.
#define ADD(pairs, key, amount)                                       \
    for (int slot = (key) % MAX_CODES; ; slot = (slot + 1) % MAX_CODES) { \
        const int held = atomic_cmpxchg(&pairs[2 * slot], 0, (key));  \
        if (held == 0 || held == (key)) {                             \
            atomic_add(&pairs[2 * slot + 1], (amount));               \
            break;                                                    \
        }                                                             \
    }

// How many of these points hold each code, counted in each group first. A key is a code plus one.
__kernel void tally(__global const stored *table, const long offset, __global const int *points,
                    __global int *pairs, const int count) {
    __local int own[2 * MAX_CODES];
    for (int i = get_local_id(0); i < 2 * MAX_CODES; i += get_local_size(0)) own[i] = 0;
    barrier(CLK_LOCAL_MEM_FENCE);
    if (get_global_id(0) < count) {
        const int key = 1 + (int)table[offset + points[get_global_id(0)]];
        ADD(own, key, 1)
    }
    barrier(CLK_LOCAL_MEM_FENCE);
    for (int i = get_local_id(0); i < MAX_CODES; i += get_local_size(0)) {
        const int key = own[2 * i], seen = own[2 * i + 1];
        if (key) ADD(pairs, key, seen)
    }
}

// Two chains of multiplications and additions, to time the device by.
__kernel void spin(__global stored *results, const int iterations) {
    stored a = get_global_id(0), b = 1;
    for (int i = 0; i < iterations; i++) {
        a = a * 0.5f + b;
        b = b * 0.25f + 1;
    }
    results[get_global_id(0)] = a + b;
}
