// A Lua module that hands out its blocks as light userdata.
#include <lauxlib.h>
#include <stdlib.h>

static int box(lua_State* lua) {
  lua_Number* const block = calloc(60, sizeof *block);
  *block = lua_tonumber(lua, 1);
  lua_pushlightuserdata(lua, block);
  return 1;
}

static int unbox(lua_State* lua) {
  lua_pushnumber(lua, *(lua_Number*)lua_touserdata(lua, 1));
  return 1;
}

int luaopen_boxes(lua_State* lua) {
  static const luaL_Reg functions[] = {{"box", box}, {"unbox", unbox}, {NULL, NULL}};
  luaL_register(lua, "boxes", functions);
  return 1;
}
