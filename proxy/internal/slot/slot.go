// Package slot maps keys to Redis Cluster's hash slots.
package slot

import (
	"bytes"
	"strconv"
	"sync"
)

// Count is the number of slots.
const Count = 16384

// crcTable is for CRC-16/XMODEM, which the Cluster specification prescribes.
var crcTable = func() (table [256]uint16) {
	for i := range table {
		crc := uint16(i) << 8
		for range 8 {
			crc = crc<<1 ^ (crc>>15)*0x1021
		}
		table[i] = crc
	}
	return table
}()

// Of returns the slot of key: that of its {hash tag} if it has one.
func Of(key []byte) int {
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		if length := bytes.IndexByte(key[open+1:], '}'); length > 0 {
			key = key[open+1 : open+1+length]
		}
	}
	var crc uint16
	for _, c := range key {
		crc = crc<<8 ^ crcTable[byte(crc>>8)^c]
	}
	return int(crc % Count)
}

// Tags gives each slot a hash tag: a prefix, and the smallest positive decimal number with
// which that hashes to the slot.
type Tags struct {
	prefix  string
	numbers func() *[Count]uint32
}

// NewTags returns the tags with that prefix. They are worked out when first needed.
func NewTags(prefix string) Tags {
	return Tags{prefix, sync.OnceValue(func() *[Count]uint32 {
		var table [Count]uint32
		tag := append(make([]byte, 0, len(prefix)+10), prefix...)
		for n, missing := uint32(1), Count; missing > 0; n++ {
			if s := Of(strconv.AppendUint(tag, uint64(n), 10)); table[s] == 0 {
				table[s] = n
				missing--
			}
		}
		return &table
	})}
}

// Append adds the tag of slot s.
func (t Tags) Append(dst []byte, s int) []byte {
	return strconv.AppendUint(append(dst, t.prefix...), uint64(t.numbers()[s]), 10)
}

var plainTags = NewTags("")

// AppendTag adds the smallest positive decimal number that hashes to slot s.
func AppendTag(dst []byte, s int) []byte { return plainTags.Append(dst, s) }
